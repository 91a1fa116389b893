#include "ftl/base/text.h"

#include "tests/support/status_macros.h"

namespace alphafs {
namespace {

TEST(ParseSize, ReadsEveryDocumentedForm) {
  EXPECT_EQ(*ParseSize("4096"), 4096U);
  EXPECT_EQ(*ParseSize("64k"), 64 * kKiB);
  EXPECT_EQ(*ParseSize("256M"), 256 * kMiB);
  EXPECT_EQ(*ParseSize("1GiB"), kGiB);
  EXPECT_EQ(*ParseSize("1.5g"), 1536 * kMiB);
  EXPECT_EQ(*ParseSize(" 2 TB "), 2 * kTiB);
}

TEST(ParseSize, RefusesWhatIsNoSize) {
  for (const char* text : {"", "M", "-1", "1.5", "1..5G", "1x", "1Gb/s", "9999999P", "1e3"}) {
    EXPECT_ERRNO(ParseSize(text), EINVAL) << text;
  }
}

TEST(FormatSize, IsExact) {
  EXPECT_EQ(FormatSize(0), "0");
  EXPECT_EQ(FormatSize(4097), "4097");
  EXPECT_EQ(FormatSize(1536 * kMiB), "1536M");
  EXPECT_EQ(HumanSize(1536 * kMiB), "1.5 GiB");
}

TEST(Quote, KeepsLettersAndEscapesTheRest) {
  EXPECT_EQ(Quote("größe α"), "'größe α'");
  EXPECT_EQ(Quote("a\nb'\\\x1b\xff\xc3"), R"('a\nb\'\\\x1b\xff\xc3')");
}

TEST(Status, KeepsItsErrnoWhenAnnotated) {
  const absl::Status status = Annotate(SystemError("open", ENOSPC), "volume");
  EXPECT_EQ(ErrnoOf(status), ENOSPC);
  EXPECT_EQ(status.message(), "volume: open: No space left on device");
}

}  // namespace
}  // namespace alphafs
