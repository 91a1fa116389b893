alphafs_library(alphafs_format1
  SOURCES
    halves.cc
  LINKS
    alphafs_format)

# A library of its own, since it is built on the whole layer, which in turn needs the one above.
alphafs_library(alphafs_upgrade
  SOURCES
    upgrade.cc
  LINKS
    alphafs_ftl)
