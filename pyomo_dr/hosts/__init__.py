"""Where problems come from. A host states one, runs the pipeline, and hands the result back."""
