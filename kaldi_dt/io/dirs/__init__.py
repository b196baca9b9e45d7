"""The directories of a recipe: data, lang, dict, alignment, experiment and scoring directories."""
