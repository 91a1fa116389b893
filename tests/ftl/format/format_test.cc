#include <gtest/gtest.h>
#include <xxhash.h>

#include "absl/strings/escaping.h"
#include "ftl/format/bundle.h"
#include "ftl/format/checkpoint.h"
#include "ftl/format/keys.h"
#include "ftl/format/page_codec.h"
#include "tests/support/hex.h"
#include "tests/support/sim_device.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

uint64_t AnyNumber(Dice& dice) { return dice.Next() >> dice.Below(64); }

Superblock SomeVolume() {
  return {.uuid = {1, 2, 3}, .salt = 99, .geometry = {32 * kMiB, 4096, 512 * kKiB}, .created = 5};
}

LogPosition SomePosition() {
  return {7,
          {Address{2 * kMiB}, Address{3 * kMiB}, Address{4 * kMiB}, Address{5 * kMiB}},
          SegmentId{20}};
}

TEST(Coding, EveryValueComesBackAndEveryTruncationIsNoticed) {
  Dice dice(1);
  for (int round = 0; round < 500; ++round) {
    const uint64_t number = round == 0 ? UINT64_MAX : round == 1 ? 0 : AnyNumber(dice);
    const std::string text = dice.Bytes(dice.Below(200));
    std::string bytes;
    Encoder out(bytes);
    out.Varint(number);
    out.Ordered(number);
    out.Fixed64(number);
    out.String(text);
    const auto reads_back = [&](absl::string_view input) {
      Decoder in(input);
      const bool same = in.Varint() == number && in.Ordered() == number && in.Fixed64() == number &&
                        in.String() == text;
      return same && in.done();
    };
    EXPECT_TRUE(reads_back(bytes)) << number;
    EXPECT_FALSE(reads_back(bytes.substr(0, dice.Below(bytes.size())))) << number;
  }
}

TEST(Coding, AVarintBeyondItsLimitOrBeyond64BitsIsRefused) {
  const auto accepts = [](absl::string_view hex, uint64_t most) {
    const std::string bytes = FromHex(hex);
    Decoder in(bytes);
    in.Varint(most);
    return in.done();
  };
  EXPECT_TRUE(accepts("8001", 128));
  EXPECT_FALSE(accepts("8001", 127));
  EXPECT_TRUE(accepts("ffffffffffffffffff01", UINT64_MAX));
  EXPECT_FALSE(accepts("ffffffffffffffffff02", UINT64_MAX));
  EXPECT_FALSE(accepts("ffffffffffffffffff8000", UINT64_MAX));
}

TEST(Keys, SortAsTheirNumbersDo) {
  Dice dice(2);
  for (int round = 0; round < 5000; ++round) {
    const std::pair a{dice.OneOf<uint64_t>({0, 255, 256}), AnyNumber(dice)};
    const std::pair b{dice.OneOf<uint64_t>({0, 255, 256}), AnyNumber(dice)};
    EXPECT_EQ(MakeKey('k', {a.first, a.second}) < MakeKey('k', {b.first, b.second}), a < b);
  }
}

// The example of docs/format.md.
TEST(Records, HaveTheDocumentedBytes) {
  std::string bytes;
  Record{.type = RecordType::kPut, .key = "o\x01\x09", .value = ""}.EncodeTo(bytes);
  Record{.type = RecordType::kWrite,
         .page = {Ino{9}, 300},
         .entry = {.stored = 1000, .checksum = 0xa1b2c3d4, .length = 4096, .codec = 1}}
      .EncodeTo(bytes);
  Record{.type = RecordType::kTruncate, .page = {Ino{9}}, .end = 5}.EncodeTo(bytes);
  EXPECT_EQ(absl::BytesToHexString(bytes),
            "01036f010900"
            "0309ac0211e8078020d4c3b2a1"
            "050905");
}

TEST(Records, GiveTheirPagesConsecutiveAddresses) {
  std::string bytes;
  for (const uint32_t stored : {100, 0, 4096, 7}) {
    Record{.type = RecordType::kWrite, .entry = {.stored = stored, .length = 4096}}.EncodeTo(bytes);
  }
  ASSERT_OK_AND_ASSIGN(const std::vector<Record> records, DecodeRecords(bytes, Address{1000}));
  ASSERT_EQ(records.size(), 4);
  EXPECT_EQ(records[1].entry.address(), Address{0});
  EXPECT_EQ(records[2].entry.address(), Address{1100});
  EXPECT_EQ(records[3].entry.address(), Address{5196});
  EXPECT_ERRNO(DecodeRecords(bytes + '\x0a', {}), EUCLEAN);
}

TEST(Records, MayPunchAnyRangeButPreallocateOnlyAFewPages) {
  for (const RecordType type : {RecordType::kPunch, RecordType::kReserve, RecordType::kZero}) {
    std::string bytes;
    Record{.type = type, .end = kPagesPerReserve + 1}.EncodeTo(bytes);
    EXPECT_EQ(DecodeRecords(bytes, {}).ok(), type == RecordType::kPunch);
  }
}

TEST(Bundle, IsAcceptedOnlyIntactAtItsOwnAddressInItsOwnVolume) {
  Transaction transaction;
  transaction.Put("key", "value");
  const size_t length = kBundleHeaderSize + transaction.records().size();
  const Address address{2 * kMiB};
  std::string block(kBlockSize, '\0');
  EncodeBundle(SomeVolume(), address,
               {.epoch = 3, .position = SomePosition(), .payload_offset = 4096, .bytes = 4096},
               transaction.records(), block.data());
  const Bundle bundle = DecodeBundle(SomeVolume(), address, block).value_or(Bundle{});
  ASSERT_EQ(bundle.records.size(), 1);
  EXPECT_EQ(bundle.records[0].value, "value");
  EXPECT_EQ(bundle.header.position.heads, SomePosition().heads);

  Superblock other = SomeVolume();
  ++other.salt;
  EXPECT_FALSE(DecodeBundle(other, address, block));
  EXPECT_FALSE(DecodeBundle(SomeVolume(), address + kBlockSize, block));
  for (size_t bit = 0; bit < 8 * length; ++bit) {
    std::string flipped = block;
    flipped[bit / 8] ^= static_cast<char>(1 << bit % 8);
    EXPECT_FALSE(DecodeBundle(SomeVolume(), address, flipped)) << bit;
  }
}

TEST(Superblock, TellsDamageFromAForeignFileAndFromANewerFormat) {
  const std::string block = EncodeSuperblock(SomeVolume());
  ASSERT_OK_AND_ASSIGN(const Superblock decoded, DecodeSuperblock(block));
  EXPECT_EQ(EncodeSuperblock(decoded), block);
  for (size_t byte = 0; byte < block.size(); ++byte) {
    std::string flipped = block;
    flipped[byte] ^= 4;
    EXPECT_ERRNO(DecodeSuperblock(flipped), byte < 8 ? EMEDIUMTYPE : EUCLEAN);
  }
  Superblock newer = SomeVolume();
  newer.compatible_features = newer.read_only_features = 1;
  EXPECT_OK(DecodeSuperblock(EncodeSuperblock(newer)));
  newer.incompatible_features = kPatchesFeature << 1;
  EXPECT_ERRNO(DecodeSuperblock(EncodeSuperblock(newer)), ENOTSUP);

  std::string later = EncodeSuperblock(SomeVolume()).substr(0, kBlockSize - 8);
  later[8] = kFormatVersion + 1;
  Encoder(later).Fixed64(XXH3_64bits(later.data(), later.size()));
  EXPECT_ERRNO(DecodeSuperblock(later), ENOTSUP);
}

TEST(Superblock, TheNewerCopyWins) {
  for (const uint64_t offset : kSuperblockOffsets) {
    SimDevice device(32 * kMiB);
    Superblock volume = SomeVolume();
    ASSERT_OK(WriteSuperblock(device, volume));
    volume.checkpoint = 8;
    device.Poke(offset, EncodeSuperblock(volume));
    EXPECT_EQ(ReadSuperblock(device).value_or(Superblock{}).checkpoint, 8);
  }
}

TEST(Checkpoint, FitsItsOwnVolumeAlone) {
  const std::string bytes = EncodeCheckpoint(SomeVolume(), {4, 5, true, SomePosition(), 6});
  ASSERT_OK_AND_ASSIGN(const Checkpoint decoded, DecodeCheckpoint(SomeVolume(), bytes));
  EXPECT_EQ(EncodeCheckpoint(SomeVolume(), decoded), bytes);
  Superblock other = SomeVolume();
  other.geometry.size = 4 * kMiB;
  EXPECT_ERRNO(DecodeCheckpoint(other, bytes), EUCLEAN);
  other.uuid[9] = 1;
  EXPECT_ERRNO(DecodeCheckpoint(other, bytes), EMEDIUMTYPE);
}

TEST(Geometry, OffersMostOfTheVolume) {
  const auto percent = [](uint64_t size, uint32_t page_size) {
    return Geometry::Choose(size, page_size, 0).value().capacity() * 100 / size;
  };
  EXPECT_GE(percent(256 * kMiB, 4096), 75);
  for (uint32_t page_size = kMinPageSize; page_size <= kMaxPageSize; page_size *= 2) {
    for (uint64_t size = 2 * kGiB; size <= 16 * kTiB; size += size / 7) {
      EXPECT_GE(percent(size, page_size), 85) << size << " in pages of " << page_size;
    }
  }
}

TEST(Geometry, RefusesWhatCouldNotWork) {
  EXPECT_ERRNO(Geometry::Choose(kMiB, 4096, 0), EINVAL);
  EXPECT_ERRNO(Geometry::Choose(17 * kTiB, 4096, 0), EINVAL);
  for (const uint32_t page_size : {0, 2048, 5000, 256 * 1024}) {
    EXPECT_ERRNO(Geometry::Choose(kGiB, page_size, 0), EINVAL);
  }
}

TEST(PageCodec, GivesBackThePageOrSaysThatItIsDamaged) {
  Dice dice(3);
  for (int round = 0; round < 600; ++round) {
    const uint32_t page_size = kMinPageSize << dice.Below(6);
    const Codec codec = dice.OneOf({Codec::kNone, Codec::kLz4, Codec::kZstd});
    const size_t length = dice.OneOf<size_t>({1, page_size, dice.Between(1, page_size)});
    std::string page = dice.Bytes(dice.OneOf<size_t>({length, length / 2, 0}));
    page.resize(length, 'x');
    const PageId id{Ino{AnyNumber(dice)}, dice.Below(1000)};
    std::string stored(length, '\0');
    const PageEntry entry = EncodePage(id, page, codec, page_size, stored.data());
    ASSERT_LE(entry.stored, length);
    stored.resize(entry.stored);

    std::string out(page_size, '?');
    page.resize(page_size);
    ASSERT_TRUE(DecodePage(id, entry, stored, absl::MakeSpan(out)));
    EXPECT_TRUE(out == page) << round;
    if (stored.empty()) continue;
    EXPECT_FALSE(DecodePage({id.ino, id.index + 1}, entry, stored, absl::MakeSpan(out)));
    dice.Pick(stored) ^= 1;
    EXPECT_FALSE(DecodePage(id, entry, stored, absl::MakeSpan(out)));
  }
}

TEST(PageCodec, CompressesOnlyWhatIsWorthIt) {
  std::string out(4096, '\0');
  for (const Codec codec : {Codec::kLz4, Codec::kZstd}) {
    const PageEntry text = EncodePage({}, std::string(4096, 'x'), codec, 4096, out.data());
    EXPECT_EQ(static_cast<Codec>(text.codec), codec);
    EXPECT_LT(text.stored, 100);
    EXPECT_EQ(EncodePage({}, Dice(1).Bytes(4096), codec, 4096, out.data()).codec, 0);
  }
}

}  // namespace
}  // namespace alphafs::test
