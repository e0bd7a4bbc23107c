# Each benchmark scene with its own preset.
name: scene
