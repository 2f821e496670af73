"""Running functions of bare arrays over the chunks of labelled ones, lazily."""
