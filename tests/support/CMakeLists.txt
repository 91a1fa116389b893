alphafs_library(alphafs_test_support alphafs_core GTest::gtest)
