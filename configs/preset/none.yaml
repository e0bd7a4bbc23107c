# Each method's defaults.
name: none
