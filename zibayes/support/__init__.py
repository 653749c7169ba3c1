"""What every layer may use: errors, text, progress, parallel work, compilation and budgets."""
