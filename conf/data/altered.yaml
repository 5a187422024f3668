# DOTmark's images, smoothly enlarged where res is over 512, and then changed.
name: altered
category: ClassicImages
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
change: null # heavy tails, other axes or another shape; docs/data.md lists them
