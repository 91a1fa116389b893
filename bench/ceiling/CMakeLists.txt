add_executable(ceiling main.cc)
target_link_libraries(ceiling PRIVATE alphafs_base PkgConfig::fuse3)
