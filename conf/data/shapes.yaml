# The paper's eight Shapes of DOTmark. Without DOTmark, generated shapes stand in.
name: shapes
category: Shapes
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
