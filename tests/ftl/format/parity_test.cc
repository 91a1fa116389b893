#include "ftl/format/parity.h"

#include <gtest/gtest.h>

#include <string>

#include "tests/support/dice.h"

namespace alphafs::test {
namespace {

const Superblock kVolume{.salt = 5, .geometry = {32 * kMiB, 4096, 512 * kKiB}};

// The header and records of a bundle, of `bytes` in all.
std::string HeadOf(size_t bytes, Dice& dice) {
  std::string head(bytes, '\0');
  EncodeBundle(kVolume, Address{2 * kMiB}, {}, dice.Bytes(bytes - kBundleHeaderSize), head.data());
  return head;
}

// What a bundle carries if `between` is all that lies between its records and its payload.
std::optional<Parity> Carried(absl::string_view between) {
  Dice dice(1);
  std::string bytes = HeadOf(100, dice) + std::string(between);
  const Bundle carrier{.header = {.payload_offset = static_cast<uint32_t>(bytes.size())}};
  return Parity::In(carrier, bytes + dice.Bytes(2 * kBlockSize));
}

TEST(Parity, RebuildsAnyOneBlock) {
  Dice dice(1);
  for (const size_t bytes : {88, 89, 4095, 4096, 4097, 8192, 20000}) {
    const std::string head = HeadOf(bytes, dice);
    const std::string encoded = Parity(head).Encode();
    EXPECT_EQ(encoded.size(), 4 + std::min(bytes, kBlockSize));
    const Parity parity = Carried(encoded).value_or(Parity(""));
    ASSERT_EQ(parity.head_bytes(), bytes);
    const auto is_intact = [&](absl::string_view candidate) { return candidate == head; };
    for (size_t offset = 0; offset < bytes; offset += kBlockSize) {
      std::string damaged = head;
      damaged[std::min(offset + 50, bytes - 1)] ^= 1;
      EXPECT_TRUE(parity.Rebuild(damaged, is_intact) == head) << bytes << " at " << offset;
      dice.Fill(absl::MakeSpan(damaged).subspan(offset, kBlockSize));
      EXPECT_TRUE(parity.Rebuild(damaged, is_intact) == head) << bytes << " at " << offset;
    }
  }
}

TEST(Parity, GivesNothingForTwoDamagedBlocks) {
  Dice dice(1);
  const std::string head = HeadOf(3 * kBlockSize, dice);
  std::string damaged = head;
  damaged[kBlockSize + 1] ^= 1;
  damaged[2 * kBlockSize + 2] ^= 1;
  EXPECT_FALSE(Parity(head).Rebuild(damaged, [&](absl::string_view it) { return it == head; }));
}

TEST(Parity, IsNotFoundInPaddingOrInPages) {
  Dice dice(1);
  EXPECT_FALSE(Carried(""));
  EXPECT_FALSE(Carried(std::string(3000, '\0')));
  std::string cut = Parity(HeadOf(200, dice)).Encode();
  cut.pop_back();
  EXPECT_FALSE(Carried(cut));
}

}  // namespace
}  // namespace alphafs::test
