alphafs_library(alphafs_recovery
  SOURCES
    checkpointer.cc
    log_tail.cc
    recovery.cc
  LINKS
    alphafs_log)
