"""What Model.fit returns: thin, labelled views of the layers below."""
