#include "ftl/base/status.h"

#include <gtest/gtest.h>

namespace alphafs {
namespace {

TEST(StatusTest, AdviceFollowsTheCauseAndSurvivesContext) {
  const absl::Status status = Annotate(Error(ENOSPC, "it is full", "free some space"), "'a'");
  EXPECT_EQ(status.message(), "'a': it is full; free some space");
  EXPECT_EQ(ErrnoOf(status), ENOSPC);
  EXPECT_TRUE(HasAdvice(status));
}

TEST(StatusTest, ASemicolonIsNoAdvice) {
  EXPECT_FALSE(HasAdvice(Annotate(Error(EIO, "one; two"), "'a; b'")));
  EXPECT_TRUE(WithAdvice(absl::OkStatus(), "nothing to do").ok());
}

}  // namespace
}  // namespace alphafs
