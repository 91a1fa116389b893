// All that only format 1 needs of the host. A volume of that format keeps its map outside `data`,
// as RocksDB's files in the directory `map/`. A Volume owns its MapDirectory. Not thread-safe.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

inline constexpr char kMapName[] = "map";

class MapDirectory {
 public:
  // Stands for no map: both paths are empty.
  MapDirectory() = default;
  // Opens the map in the directory `volume`. Errors start with `action`.
  static absl::StatusOr<MapDirectory> Open(const std::string& volume, const std::string& action);

  // Absolute, and without symbolic links.
  const std::string& real_path() const { return real_path_; }
  // The path for RocksDB, which takes no descriptor. Another user cannot redirect it. It is valid
  // only while this object lives.
  const std::string& pinned_path() const { return pinned_path_; }

  // The sum of its files' lengths.
  absl::StatusOr<uint64_t> Bytes() const;

 private:
  void Pin(const UniqueFd& directory);

  std::string real_path_;
  std::string pinned_path_;
  UniqueFd pin_;
};

// Fails if the directory `parent` has a `map/` that holds anything but a map's files.
absl::Status CheckMapIsRemovable(const std::string& parent);

// Removes `map/` from `directory`, which is open on `parent`. A missing map is no error, and of a
// symbolic link only the link goes.
absl::Status RemoveMap(const UniqueFd& directory, const std::string& parent);

}  // namespace alphafs
