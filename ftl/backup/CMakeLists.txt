alphafs_library(alphafs_backup
  SOURCES
    backup_source.cc
    copy_volume.cc
  LINKS
    alphafs_recovery)
