alphafs_library(alphafs_format1
  SOURCES
    halves.cc
  LINKS
    alphafs_format)
