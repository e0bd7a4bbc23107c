"""Reading, radiometric scale, alignment and writing: the only package that knows GDAL."""
