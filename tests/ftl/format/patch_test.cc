#include "ftl/format/patch.h"

#include <gtest/gtest.h>

#include "ftl/format/patch_stream.h"
#include "tests/support/dice.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

TEST(Patch, TheChangedSlicesTurnTheOldPageIntoTheNew) {
  Dice dice(1);
  for (int round = 0; round < 500; ++round) {
    const uint32_t page_size = dice.OneOf({kMinPageSize, kMaxPageSize});
    const std::string before = dice.Bytes(page_size);
    std::string after = before;
    SliceMask changed = 0;
    for (uint64_t writes = dice.Below(4); writes > 0; --writes) {
      const size_t offset = dice.Below(page_size);
      std::string bytes = after.substr(offset, dice.Between(1, page_size));
      bytes[dice.Below(bytes.size())] ^= 1;
      const SliceMask now = AddChangedSlices(changed, after, offset, bytes);
      ASSERT_LE(std::popcount(now), std::popcount(changed) + 1) << "round " << round;
      changed = now;
      after.replace(offset, bytes.size(), bytes);
    }
    const size_t length = dice.OneOf<size_t>({page_size, dice.Between(1, page_size)});

    std::string encoded;
    Encoder out(encoded);
    PagePatch{{Ino{7}, 9}, changed, {after.data(), length}}.EncodeTo(out, page_size);
    Decoder in(encoded);
    std::string scratch;
    const PagePatch patch = PagePatch::DecodeFrom(in, page_size, scratch).value_or(PagePatch{});
    ASSERT_TRUE(in.done());
    std::string rebuilt = before.substr(0, length);
    patch.ForEachRun(page_size, [&](size_t offset, absl::string_view run) {
      run.copy(&rebuilt[offset], run.size());
    });
    ASSERT_TRUE(rebuilt == after.substr(0, length)) << "round " << round;
  }
}

TEST(PatchStream, ARecordRefersBackSeveralMegabytesButNotPastARestart) {
  Dice dice(1);
  PatchCompressor compressor(kMaxPatchWindowLog);
  PatchDecompressor decompressor;
  const auto cost = [&](absl::string_view bytes) {
    const Record record = compressor.Compress(bytes);
    EXPECT_TRUE(decompressor.Expand(record).value_or("") == bytes);
    return record.value.size();
  };
  const std::string page = dice.Bytes(kMinPageSize);
  EXPECT_GT(cost(page), page.size());
  for (int i = 0; i < 10; ++i) cost(dice.Bytes(kMaxPatchRecordBytes));
  EXPECT_LT(cost(page), page.size() / 10);
  compressor.Restart();
  EXPECT_GT(cost(page), page.size());
}

TEST(PatchStream, ARecordHasToContinueTheStreamAndGiveWhatItSays) {
  PatchCompressor compressor(kMaxPatchWindowLog);
  Record record = compressor.Compress(std::string(1000, 'x'));
  for (const uint64_t claimed : {0, 999, 1001}) {
    record.end = claimed;
    EXPECT_ERRNO(PatchDecompressor().Expand(record), EUCLEAN);
  }
  EXPECT_ERRNO(PatchDecompressor().Expand(compressor.Compress("second")), EUCLEAN);

  std::string encoded;
  Record{.type = RecordType::kPatches, .end = kMaxPatchRecordBytes + 1}.EncodeTo(encoded);
  EXPECT_ERRNO(DecodeRecords(encoded, {}), EUCLEAN);
}

}  // namespace
}  // namespace alphafs::test
