alphafs_library(alphafs_format alphafs_device PkgConfig::libxxhash PkgConfig::liblz4
                PkgConfig::libzstd)
