alphafs_library(alphafs_device alphafs_base PkgConfig::blkid)
