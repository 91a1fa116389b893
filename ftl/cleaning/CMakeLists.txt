alphafs_library(alphafs_cleaning
  SOURCES
    cleaner.cc
    evacuator.cc
    pacer.cc
    recycler.cc
  LINKS
    alphafs_recovery)
