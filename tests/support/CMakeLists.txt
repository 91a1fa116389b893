alphafs_library(alphafs_test_support
  SOURCES
    sim_device.cc
    sim_directory.cc
    sim_volume.cc
    temp_dir.cc
    tree.cc
  LINKS
    alphafs_core
    GTest::gtest)

add_executable(make_format1 format1/main.cc)
target_link_libraries(make_format1 PRIVATE alphafs_core)
