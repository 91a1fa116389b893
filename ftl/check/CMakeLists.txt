alphafs_library(alphafs_ftl_check
  SOURCES
    accounts.cc
    inspection.cc
    scrub.cc
  LINKS
    alphafs_ftl)
