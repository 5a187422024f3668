# No tracking: a job writes its record only.
name: none
