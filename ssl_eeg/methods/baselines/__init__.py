"""One file for each method, named after it, whose `METHOD` is a subclass of `Method`.

In a file's name `_` stands for `-`, and `_plus_` for `+`.
"""
