// GoogleTest assertions for absl::Status and absl::StatusOr.
#pragma once

#include <gtest/gtest.h>

#include "ftl/base/status.h"

namespace alphafs::test {

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename T>
const absl::Status& StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

inline testing::AssertionResult IsOk(const absl::Status& status) {
  if (status.ok()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << status.message();
}

}  // namespace alphafs::test

#define ASSERT_OK(expression) \
  ASSERT_TRUE(::alphafs::test::IsOk(::alphafs::test::StatusOf(expression)))
#define EXPECT_OK(expression) \
  EXPECT_TRUE(::alphafs::test::IsOk(::alphafs::test::StatusOf(expression)))
#define EXPECT_ERRNO(expression, error) \
  EXPECT_EQ(::alphafs::ErrnoOf(::alphafs::test::StatusOf(expression)), error)

#define ASSERT_OK_AND_ASSIGN(target, expression) \
  auto ALPHAFS_UNIQUE(result_) = (expression);   \
  ASSERT_OK(ALPHAFS_UNIQUE(result_));            \
  target = *std::move(ALPHAFS_UNIQUE(result_))  // NOLINT(bugprone-macro-parentheses)
