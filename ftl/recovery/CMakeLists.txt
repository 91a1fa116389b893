alphafs_library(alphafs_recovery
  SOURCES
    checkpointer.cc
    log_tail.cc
    patch_bases.cc
    recovery.cc
  LINKS
    alphafs_log)
