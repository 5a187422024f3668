# Grey and white matter, from brain<res>.npz in VOLUMES_DIR. Without that, generated volumes stand in.
name: brain
