#include "ftl/state/file_record.h"

#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/format/records.h"

namespace alphafs {
namespace {

std::string FileKey(Ino ino) { return MakeKey(kFileKey, {static_cast<uint64_t>(ino)}); }

}  // namespace

std::string EncodeFileRecord(const FileRecord& file) {
  std::string bytes;
  Encoder(bytes).Varint(file.size);
  Encoder(bytes).Varint(file.pages);
  return bytes;
}

absl::StatusOr<FileRecord> DecodeFileRecord(absl::string_view bytes) {
  FileRecord file;
  Decoder in(bytes);
  file.size = in.Varint(kMaxFileSize);
  file.pages = in.Varint();
  if (!in.ok()) return Error(EIO, "the map holds a malformed file record");
  return file;
}

absl::StatusOr<FileRecord> LoadFileRecord(const KeyStore& keys, Ino ino) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, keys.Get(FileKey(ino)));
  return value ? DecodeFileRecord(*value) : FileRecord{};
}

void StoreFileRecord(KeyStore& keys, Ino ino, const FileRecord& file) {
  if (file == FileRecord{}) return keys.Set(FileKey(ino), std::nullopt);
  keys.Set(FileKey(ino), EncodeFileRecord(file));
}

}  // namespace alphafs
