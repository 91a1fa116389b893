// What a volume holds. Where a checksum would turn nearly every input away, it is put right first.
#include <xxhash.h>

#include "fs/core/acl.h"
#include "fs/core/schema.h"
#include "ftl/base/check.h"
#include "ftl/format/checkpoint.h"
#include "ftl/format/page_codec.h"
#include "ftl/format/parity.h"
#include "ftl/format/patch_stream.h"
#include "ftl/map/chunk.h"
#include "ftl/state/file_record.h"
#include "ftl/state/patch_table.h"
#include "ftl/store/block_allocator.h"
#include "tests/fuzz/targets.h"

namespace alphafs::test {
namespace {

const Superblock kVolume{.salt = 5, .geometry = {32 * kMiB, 4096, 512 * kKiB}};
const Superblock kWithMap{
    .salt = 5, .geometry = {32 * kMiB, 4096, 512 * kKiB, 16 * kMiB}, .label = "label"};
constexpr Address kAddress{2 * kMiB};
constexpr LogPosition kPosition{
    1, {kAddress + 4096, Address{3 * kMiB}, Address{4 * kMiB}, Address{5 * kMiB}}, SegmentId{20}};

bool FuzzSuperblock(absl::string_view input) {
  std::string block(input);
  block.resize(kBlockSize - 8);
  Encoder(block).Fixed64(XXH3_64bits(block.data(), block.size()));
  const absl::StatusOr<Superblock> superblock = DecodeSuperblock(block);
  if (!superblock.ok()) return false;
  const Geometry& geometry = superblock->geometry;
  ALPHAFS_CHECK(geometry.capacity() > 0 && geometry.capacity() < geometry.size);
  ALPHAFS_CHECK(geometry.reserve() < geometry.size - geometry.capacity());
  const size_t fixed_bytes = geometry.holds_map() ? 104 : 96;
  ALPHAFS_CHECK(EncodeSuperblock(*superblock).substr(0, fixed_bytes) ==
                block.substr(0, fixed_bytes));
  return true;
}

// The input is what follows the checksum.
bool FuzzRoot(absl::string_view input) {
  std::string bytes = "alphamap";
  Encoder(bytes).Fixed32(input.size());
  Encoder(bytes).Fixed64(XXH3_64bits_withSeed(input.data(), input.size(), kWithMap.salt));
  Encoder(bytes).Raw(input);
  const std::optional<Root> root = DecodeRoot(kWithMap, bytes);
  if (!root) return false;
  const std::string again = EncodeRoot(kWithMap, *root);
  ALPHAFS_CHECK(EncodeRoot(kWithMap, DecodeRoot(kWithMap, again).value_or(Root{})) == again);
  BlockAllocator allocator;  // It aborts if two tables share a block.
  allocator.Resize(root->pairs.size() * kWithMap.geometry.segment_size / kBlockSize);
  for (const auto& [name, table] : root->tables) {
    const uint64_t before = allocator.used_blocks();
    for (const BlockRun run : table.runs) allocator.Take(run);
    ALPHAFS_CHECK(allocator.used_blocks() - before == MapBlocksFor(table.size));
  }
  return true;
}

std::string SeedRoot() {
  const Root root{
      .pairs = {{SegmentId{9}, SegmentId{60}}, {SegmentId{10}, SegmentId{59}}},
      .small_files = {{"CURRENT", "MANIFEST-5"}},
      .tables = {{"7.sst", {1, 9000, {{0, 1}, {127, 2}}}}, {"8.sst", {2, 5, {{1, 1}}}}}};
  return EncodeRoot(kWithMap, root).substr(20);
}

// Whatever the parity that `carrier` holds, rebuilding from it changes one block and no more.
void FuzzParity(const Bundle& carrier, absl::string_view bytes) {
  const std::optional<Parity> parity = Parity::In(carrier, bytes);
  if (!parity || parity->head_bytes() > 4 * kBlockSize) return;
  ALPHAFS_CHECK(PeekBundle(bytes) + parity->Encode().size() <= carrier.header.payload_offset);
  std::string damaged(bytes);
  damaged.resize(parity->head_bytes());
  parity->Rebuild(damaged, [&](absl::string_view candidate) {
    ALPHAFS_CHECK(candidate.size() == damaged.size());
    size_t changed = 0;
    for (size_t at = 0; at < damaged.size(); at += kBlockSize) {
      changed += candidate.substr(at, kBlockSize) != damaged.substr(at, kBlockSize) ? 1 : 0;
    }
    ALPHAFS_CHECK(changed <= 1);
    DecodeBundle(kVolume, kAddress, candidate);
    return false;
  });
}

bool FuzzBundle(absl::string_view input) {
  std::string bytes(input);
  const size_t length = PeekBundle(bytes);
  if (length != 0 && length <= bytes.size()) {
    std::string checksum;
    Encoder(checksum).Fixed64(
        XXH3_64bits_withSeed(bytes.data() + 12, length - 12, kVolume.salt ^ Offset(kAddress)));
    bytes.replace(4, 8, checksum);
  }
  const std::optional<Bundle> bundle = DecodeBundle(kVolume, kAddress, bytes);
  if (!bundle) return false;
  FuzzParity(*bundle, bytes);
  // The cleaner steps from one bundle to the next by this length.
  ALPHAFS_CHECK(bundle->header.bytes >= length);
  std::string encoded;
  for (const Record& record : bundle->records) {
    record.EncodeTo(encoded);
    // Replay takes a step for each page that is preallocated.
    if (record.type == RecordType::kReserve || record.type == RecordType::kZero) {
      ALPHAFS_CHECK(record.end - record.page.index <= kPagesPerReserve);
    }
    if (record.type == RecordType::kWrite) {
      ALPHAFS_CHECK(record.page.index * kMinPageSize + record.entry.length <= kMaxFileSize);
    }
    if (record.entry.stored == 0) continue;
    ALPHAFS_CHECK(record.entry.address() >= kAddress + length &&
                  record.entry.address() + record.entry.stored <= kAddress + bundle->header.bytes);
  }
  std::string again;
  const auto records = DecodeRecords(encoded, {});
  ALPHAFS_CHECK(records.ok());
  for (const Record& record : *records) record.EncodeTo(again);
  ALPHAFS_CHECK(again == encoded);
  return true;
}

std::string SeedBundle() {
  std::string records;
  for (int type = 1; type <= static_cast<int>(RecordType::kGap); ++type) {
    Record{static_cast<RecordType>(type), "key", "value", {Ino{2}, 3}, {.stored = 9}, 4}.EncodeTo(
        records);
  }
  std::string bytes(kBundleHeaderSize + records.size(), '\0');
  EncodeBundle(kVolume, kAddress, {.position = kPosition, .payload_offset = 999, .bytes = 4096},
               records, bytes.data());
  return bytes + Parity(bytes).Encode();
}

// Its parity is of several blocks.
std::string SeedLongBundle() {
  std::string records;
  Record{RecordType::kPut, "key", std::string(kBlockSize, 'v')}.EncodeTo(records);
  std::string bytes(kBundleHeaderSize + records.size(), '\0');
  EncodeBundle(kVolume, kAddress, {.position = kPosition, .payload_offset = 9999, .bytes = 12288},
               records, bytes.data());
  return bytes + Parity(bytes).Encode();
}

bool FuzzPatches(absl::string_view input) {
  PatchTable table(kMinPageSize);
  std::string scratch;
  for (Decoder in(input); !in.empty() && table.size() < 100;) {
    const std::optional<PagePatch> patch = PagePatch::DecodeFrom(in, kMinPageSize, scratch);
    if (!patch) return false;
    ALPHAFS_CHECK(patch->page.index <= (kMaxFileSize - patch->bytes.size()) / kMinPageSize);
    table.Apply(*patch, Codec::kNone);
    table.Complete(patch->page, std::string(kMinPageSize, 'b'));
    const PatchedPage& page = *table.Find(patch->page);
    ALPHAFS_CHECK(page.length <= page.image.size() && page.image.size() <= kMinPageSize);
    ALPHAFS_CHECK(page.image.find_first_not_of('\0', page.length) == std::string::npos);
  }
  return true;
}

std::string SeedPatches() {
  std::string bytes;
  Encoder out(bytes);
  for (const size_t length : {700, 100}) {
    PagePatch{{Ino{2}, 3}, 0b1000000101, std::string(length, 'p')}.EncodeTo(out, kMinPageSize);
  }
  return bytes;
}

// Records, of which those with patches are decompressed in turn.
bool FuzzPatchStream(absl::string_view input) {
  const absl::StatusOr<std::vector<Record>> records = DecodeRecords(input, {});
  if (!records.ok()) return false;
  PatchDecompressor decompressor;
  for (const Record& record : *records) {
    if (record.type != RecordType::kPatches) continue;
    const absl::StatusOr<absl::string_view> patches = decompressor.Expand(record);
    if (!patches.ok()) return false;
    ALPHAFS_CHECK(patches->size() == record.end && patches->size() <= kMaxPatchRecordBytes);
    if (!FuzzPatches(*patches)) return false;
  }
  return true;
}

std::string SeedPatchStream() {
  PatchCompressor compressor(kMaxPatchWindowLog);
  std::string records;
  for (int i = 0; i < 2; ++i) compressor.Compress(SeedPatches()).EncodeTo(records);
  return records;
}

// A codec, a length, and the stored bytes.
bool FuzzPage(absl::string_view input) {
  Decoder in(input);
  const uint8_t codec = in.Byte() % 3;
  const uint32_t length = in.Varint(kMinPageSize);
  const absl::string_view stored = in.rest();
  if (stored.empty() || stored.size() >= kMinPageSize) return false;
  std::vector<char> page(kMinPageSize);
  PageEntry entry = EncodePage({}, stored, Codec::kNone, kMinPageSize, page.data());
  entry.codec = codec;
  entry.length = length;
  if (!DecodePage({}, entry, stored, absl::MakeSpan(page))) return false;
  ALPHAFS_CHECK(std::all_of(page.begin() + length, page.end(), [](char c) { return c == 0; }));
  return true;
}

std::string SeedPage(Codec codec) {
  std::string stored(300, '\0');
  stored.resize(EncodePage({}, std::string(300, 'x'), codec, kMinPageSize, stored.data()).stored);
  std::string bytes(1, static_cast<char>(codec));
  Encoder(bytes).Varint(300);
  return bytes + stored;
}

bool FuzzMapValue(absl::string_view input) {
  Chunk chunk;
  const std::optional<uint64_t> slots = chunk.Overlay(input);
  if (slots) {
    Chunk copy;
    ALPHAFS_CHECK(copy.Overlay(chunk.Encode(*slots)) == slots);
    for (size_t slot = 0; slot < kChunkPages; ++slot) {
      ALPHAFS_CHECK(copy.Get(slot) == chunk.Get(slot));
    }
  }
  absl::StatusOr<Checkpoint> checkpoint = DecodeCheckpoint(kWithMap, input);
  if (!checkpoint.ok()) checkpoint = DecodeCheckpoint(kVolume, input);
  if (checkpoint.ok()) {
    for (const Address head : checkpoint->position.heads) {
      ALPHAFS_CHECK(Offset(head) > kMiB && Offset(head) < kVolume.geometry.size);
    }
  }
  const absl::StatusOr<FileRecord> file = DecodeFileRecord(input);
  ALPHAFS_CHECK(!file.ok() || file->size <= kMaxFileSize);
  return slots || checkpoint.ok();
}

std::string SeedChunk() {
  Chunk chunk;
  chunk.Set(0, PageEntry{.offset = 2 * kMiB, .stored = 70, .length = 4096, .codec = 2});
  chunk.Set(63, PageEntry{.reserved = 1});
  return chunk.Encode(chunk.present() | 2);
}

// A key, with its length in front, and a value.
bool FuzzSchema(absl::string_view input) {
  Decoder in(input);
  KeyValue pair{std::string(in.String())};
  pair.value = std::string(in.rest());
  InoOfKey(pair.key).IgnoreError();
  DecodeTotals(pair.value).IgnoreError();
  const absl::StatusOr<Inode> inode = DecodeInode(pair.value);
  if (inode.ok()) {
    const std::string encoded = EncodeInode(*inode);
    ALPHAFS_CHECK(EncodeInode(DecodeInode(encoded).value()) == encoded);
    ALPHAFS_CHECK(inode->target.size() <= kMaxSymlinkLength);
  }
  const absl::StatusOr<DirEntry> entry = DecodeEntry(pair);
  // A listing hands these to the kernel, and goes on from the cookie.
  if (entry.ok()) {
    ALPHAFS_CHECK(!entry->name.empty() && entry->name.size() <= kMaxNameLength);
    ALPHAFS_CHECK(entry->name.find_first_of(std::string("/\0", 2)) == std::string::npos);
    ALPHAFS_CHECK(entry->cookie > kDotDotCookie && entry->cookie <= INT64_MAX);
  }
  return inode.ok() || entry.ok();
}

std::string SeedPair(absl::string_view key, absl::string_view value) {
  std::string bytes;
  Encoder(bytes).String(key);
  Encoder(bytes).Raw(value);
  return bytes;
}

bool FuzzAcl(absl::string_view input) {
  absl::StatusOr<Acl> acl = Acl::Decode(input);
  if (!acl.ok()) return false;
  ALPHAFS_CHECK(input.empty() || acl->Encode() == input);
  ALPHAFS_CHECK(acl->Permissions() <= ACCESSPERMS);
  acl->SetPermissions(0751);
  ALPHAFS_CHECK(acl->empty() || acl->Permissions() == 0751);
  return true;
}

std::string SeedAcl(std::initializer_list<uint32_t> tags) {
  std::string bytes;
  Encoder(bytes).Fixed32(2);
  for (const uint32_t tag : tags) Encoder(bytes).Fixed64(tag | 6U << 16);
  return bytes;
}

}  // namespace

std::vector<FuzzTarget> StoredFormatTargets() {
  return {
      {"superblock",
       FuzzSuperblock,
       {EncodeSuperblock(kVolume).substr(0, 96), EncodeSuperblock(kWithMap).substr(0, 110)}},
      {"root", FuzzRoot, {SeedRoot()}},
      {"bundle", FuzzBundle, {SeedBundle(), SeedLongBundle()}},
      {"page", FuzzPage, {SeedPage(Codec::kNone), SeedPage(Codec::kLz4), SeedPage(Codec::kZstd)}},
      {"patch", FuzzPatches, {SeedPatches()}},
      {"patch-stream", FuzzPatchStream, {SeedPatchStream()}},
      {"map",
       FuzzMapValue,
       {SeedChunk(), EncodeCheckpoint(kVolume, {.position = kPosition}),
        EncodeCheckpoint(kWithMap, {.position = kPosition})}},
      {"schema",
       FuzzSchema,
       {SeedPair(KeyOf(kInodeKey, kRootIno), EncodeInode({.mode = S_IFLNK, .target = "there"})),
        SeedPair(EntryKey(kVolume, kRootIno, "name"), EncodeEntry(Ino{2}, S_IFREG))}},
      {"acl", FuzzAcl, {SeedAcl({1, 4, 32}), SeedAcl({1, 2, 4, 8, 16, 32})}},
  };
}

}  // namespace alphafs::test
