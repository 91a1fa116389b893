// Where a file's FileRecord, its size and its count of pages, is stored among the keys.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/page_id.h"
#include "ftl/format/page_entry.h"
#include "ftl/map/key_store.h"

namespace alphafs {

std::string EncodeFileRecord(const FileRecord& file);
absl::StatusOr<FileRecord> DecodeFileRecord(absl::string_view bytes);

// A file without a key has an empty record, and storing an empty record deletes the key.
absl::StatusOr<FileRecord> LoadFileRecord(const KeyStore& keys, Ino ino);
void StoreFileRecord(KeyStore& keys, Ino ino, const FileRecord& file);

}  // namespace alphafs
