alphafs_library(alphafs_map alphafs_format PkgConfig::rocksdb)
