#include "fs/core/directory_offsets.h"

#include <gtest/gtest.h>

#include "absl/strings/str_cat.h"
#include "fs/core/schema.h"
#include "ftl/ftl.h"
#include "tests/support/sim_volume.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

using Strings = std::vector<std::string>;

// A root directory in which most entries share their bucket with others. Names that do so are hard
// to find, so the entries are stored under chosen cookies. Only listing them works.
class DirectoryOffsetsTest : public testing::Test {
 protected:
  DirectoryOffsetsTest() {
    Must(volume_.Format(SimVolume::kSmallSegments));
    filesystem_ = Must(volume_.Mount());
    for (const uint64_t bucket : {0, 3, 4, 5, 1000, 1001, 7777, (1 << 30) - 1}) {
      for (uint64_t member = 0; member <= bucket % 4; ++member) Add((bucket << 33) + 10 + member);
    }
  }

  static std::string KeyFor(uint64_t cookie) {
    return MakeKey(kEntryKey, {1, cookie}) + absl::StrCat(cookie);
  }
  void Add(uint64_t cookie) {
    Transaction transaction;
    transaction.Put(KeyFor(cookie), EncodeEntry(kRootIno, S_IFREG));
    Must(filesystem_->ftl().Commit(transaction));
    all_.push_back(absl::StrCat(cookie));
  }
  void Remove(const std::string& name) {
    Transaction transaction;
    transaction.Delete(KeyFor(std::stoull(name)));
    Must(filesystem_->ftl().Commit(transaction));
  }
  static Strings NamesAfter(DirectoryOffsets& offsets, uint64_t offset) {
    Strings names;
    for (const DirEntry& entry : Must(offsets.List(kRootIno, offset, 100))) {
      names.push_back(entry.name);
    }
    return names;
  }
  Strings AllAfter(size_t index) const { return {all_.begin() + index + 1, all_.end()}; }

  SimVolume volume_{8 * kMiB};
  std::unique_ptr<Filesystem> filesystem_;
  Strings all_ = {".", ".."};
};

TEST_F(DirectoryOffsetsTest, EachOffsetFits31BitsAndLeadsToTheNextEntry) {
  DirectoryOffsets offsets(filesystem_->names());
  const std::vector<DirEntry> entries = Must(offsets.List(kRootIno, 0, 100));
  ASSERT_EQ(NamesAfter(offsets, 0), all_);
  for (size_t i = 0; i < entries.size(); ++i) {
    EXPECT_LE(entries[i].cookie, INT32_MAX);
    EXPECT_EQ(NamesAfter(offsets, entries[i].cookie), AllAfter(i));
    const uint64_t before = i == 0 ? 0 : entries[i - 1].cookie;
    EXPECT_EQ(Must(offsets.List(kRootIno, before, 1)).at(0).cookie, entries[i].cookie);
  }
}

TEST_F(DirectoryOffsetsTest, RemovingEachEntryAsItIsListedMissesNone) {
  DirectoryOffsets offsets(filesystem_->names());
  Strings seen;
  for (uint64_t offset = 0;;) {
    const std::vector<DirEntry> entries = Must(offsets.List(kRootIno, offset, 1));
    if (entries.empty()) break;
    seen.push_back(entries[0].name);
    if (seen.size() > 2) Remove(entries[0].name);
    offset = entries[0].cookie;
  }
  EXPECT_EQ(seen, all_);
}

TEST_F(DirectoryOffsetsTest, AnOffsetStaysValidWhenAnEarlierEntryJoinsItsBucket) {
  DirectoryOffsets offsets(filesystem_->names());
  const std::vector<DirEntry> entries = Must(offsets.List(kRootIno, 0, 100));
  const size_t first_of_bucket = entries.size() - 4;
  const Strings expected = AllAfter(first_of_bucket);
  Add(std::stoull(entries[first_of_bucket].name) - 1);
  EXPECT_EQ(NamesAfter(offsets, 0).size(), all_.size());
  EXPECT_EQ(NamesAfter(offsets, entries[first_of_bucket].cookie), expected);
}

TEST_F(DirectoryOffsetsTest, AnOffsetOfAnEarlierMountMissesNoEntry) {
  const std::vector<DirEntry> entries =
      Must(DirectoryOffsets(filesystem_->names()).List(kRootIno, 0, 100));
  for (size_t i = 0; i < entries.size(); ++i) {
    DirectoryOffsets later(filesystem_->names());
    const Strings found = NamesAfter(later, entries[i].cookie);
    const Strings expected = AllAfter(i);
    ASSERT_GE(found.size(), expected.size());
    EXPECT_EQ(Strings(found.end() - expected.size(), found.end()), expected);
    if (entries[i].cookie < 1 << 30) {
      EXPECT_EQ(found, expected);
    }
  }
}

TEST_F(DirectoryOffsetsTest, AFullTableCostsOnlyTheWidthOfSomeOffsets) {
  DirectoryOffsets offsets(filesystem_->names(), /*max_remembered=*/2);
  const std::vector<DirEntry> entries = Must(offsets.List(kRootIno, 0, 100));
  EXPECT_GT(entries[entries.size() - 2].cookie, INT32_MAX);
  for (size_t i = 0; i < entries.size(); ++i) {
    EXPECT_EQ(NamesAfter(offsets, entries[i].cookie), AllAfter(i));
  }
}

}  // namespace
}  // namespace alphafs::test
