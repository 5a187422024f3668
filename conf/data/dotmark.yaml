# Any of DOTmark's ten classes.
name: dotmark
category: WhiteNoise
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
