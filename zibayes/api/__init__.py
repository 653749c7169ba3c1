"""The classes and functions that users hold. They check arguments, call down and label."""
