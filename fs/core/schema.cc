#include "fs/core/schema.h"

#include <xxhash.h>

#include <algorithm>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxNanoseconds = 999'999'999;
constexpr int kTypeShift = 12;  // Where S_IFMT starts in a mode.

absl::Status Malformed(const char* what) {
  return Error(EIO, std::string("the map holds a malformed ") + what);
}

void EncodeTime(Encoder& out, const timespec& time) {
  out.Varint(static_cast<uint64_t>(time.tv_sec));
  out.Varint(time.tv_nsec);
}

timespec DecodeTime(Decoder& in) {
  const auto seconds = static_cast<time_t>(in.Varint());
  return {.tv_sec = seconds, .tv_nsec = static_cast<long>(in.Varint(kMaxNanoseconds))};
}

}  // namespace

std::string KeyOf(char letter, Ino ino) { return MakeKey(letter, {static_cast<uint64_t>(ino)}); }

std::string KeyAfter(char letter, Ino ino) {
  return MakeKey(letter, {static_cast<uint64_t>(ino) + 1});
}

absl::StatusOr<Ino> InoOfKey(absl::string_view key) {
  Decoder in(key);
  in.Byte();
  const Ino ino{in.Ordered()};
  if (!in.ok()) return Malformed("key");
  return ino;
}

std::string EncodeInode(const Inode& inode) {
  std::string bytes;
  Encoder out(bytes);
  out.Varint(inode.mode);
  out.Varint(inode.uid);
  out.Varint(inode.gid);
  out.Varint(inode.links);
  out.Varint(inode.device);
  out.Varint(static_cast<uint64_t>(inode.parent));
  out.Varint(inode.entries);
  out.Varint(inode.xattr_bytes);
  for (const timespec& time : {inode.atime, inode.mtime, inode.ctime, inode.birth}) {
    EncodeTime(out, time);
  }
  out.String(inode.target);
  if (inode.flags != 0) out.Varint(inode.flags);
  return bytes;
}

absl::StatusOr<Inode> DecodeInode(absl::string_view bytes) {
  Decoder in(bytes);
  Inode inode;
  inode.mode = in.Varint(UINT16_MAX);
  inode.uid = in.Varint(UINT32_MAX);
  inode.gid = in.Varint(UINT32_MAX);
  inode.links = in.Varint();
  inode.device = in.Varint();
  inode.parent = Ino{in.Varint()};
  inode.entries = in.Varint();
  inode.xattr_bytes = in.Varint();
  for (timespec* time : {&inode.atime, &inode.mtime, &inode.ctime, &inode.birth}) {
    *time = DecodeTime(in);
  }
  inode.target = std::string(in.String());
  if (!in.empty()) inode.flags = in.Varint(UINT32_MAX);
  if (!in.ok() || inode.target.size() > kMaxSymlinkLength) return Malformed("inode");
  return inode;
}

std::string XattrKey(Ino ino, absl::string_view name) {
  return KeyOf(kXattrKey, ino).append(name.data(), name.size());
}

std::string EncodeTotals(const Totals& totals) {
  std::string bytes;
  Encoder(bytes).Varint(totals.next_ino);
  Encoder(bytes).Varint(totals.inodes);
  return bytes;
}

absl::StatusOr<Totals> DecodeTotals(absl::string_view bytes) {
  Decoder in(bytes);
  Totals totals;
  totals.next_ino = in.Varint();
  totals.inodes = in.Varint();
  if (!in.ok()) return Malformed("count of inodes, or none");
  return totals;
}

bool IsName(absl::string_view name) {
  return !name.empty() && name.size() <= kMaxNameLength && name != "." && name != ".." &&
         name.find_first_of(absl::string_view("/\0", 2)) == absl::string_view::npos;
}

std::string EntryKey(const Superblock& volume, Ino directory, absl::string_view name) {
  const uint64_t seed = Decoder({volume.uuid.data(), volume.uuid.size()}).Fixed64();
  // A cookie has to fit a positive off_t, and to differ from those of "." and "..".
  const uint64_t hash = XXH3_64bits_withSeed(name.data(), name.size(), seed) >> 1;
  std::string key =
      MakeKey(kEntryKey, {static_cast<uint64_t>(directory), std::max(hash, kDotDotCookie + 1)});
  Encoder(key).Raw(name);
  return key;
}

std::string EntryKeyAfter(Ino directory, uint64_t cookie) {
  return MakeKey(kEntryKey, {static_cast<uint64_t>(directory), cookie + 1});
}

std::string EncodeEntry(Ino ino, mode_t mode) {
  std::string bytes;
  Encoder(bytes).Varint(static_cast<uint64_t>(ino));
  Encoder(bytes).Byte((mode & S_IFMT) >> kTypeShift);
  return bytes;
}

absl::StatusOr<DirEntry> DecodeEntry(const KeyValue& pair) {
  DirEntry entry;
  Decoder key(pair.key);
  key.Byte();
  key.Ordered();
  entry.cookie = key.Ordered();
  entry.name = std::string(key.rest());
  Decoder value(pair.value);
  entry.ino = Ino{value.Varint()};
  entry.type = (mode_t{value.Byte()} << kTypeShift) & S_IFMT;
  value.Require(IsName(entry.name) && entry.cookie > kDotDotCookie && entry.cookie <= INT64_MAX);
  if (!value.ok()) return Malformed("directory entry");
  return entry;
}

}  // namespace alphafs
