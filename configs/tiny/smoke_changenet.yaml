model:
  spec: { fine: 8, middle: 12, coarse: 16 }
