"""What a beat looks like: a template for each class of beat, and the two models that are built on them."""
