alphafs_library(alphafs_test_support alphafs_base GTest::gtest)
