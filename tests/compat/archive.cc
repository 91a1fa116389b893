#include "tests/compat/archive.h"

#include <zstd.h>

#include <fstream>
#include <iterator>

#include "ftl/base/check.h"
#include "ftl/format/coding.h"

namespace alphafs::test {

void SaveArchive(SimVolume& volume, const std::string& path) {
  std::string bytes;
  Encoder out(bytes);
  out.String(volume.device().Peek({0, volume.device().size()}));
  for (const auto& [name, contents] : volume.map().Peek()) {
    out.String(name);
    out.String(contents);
  }
  std::string frame(ZSTD_compressBound(bytes.size()), '\0');
  const size_t size = ZSTD_compress(frame.data(), frame.size(), bytes.data(), bytes.size(), 19);
  ALPHAFS_CHECK(ZSTD_isError(size) == 0);
  ALPHAFS_CHECK(std::ofstream(path, std::ios::binary).write(frame.data(), size).flush().good());
}

std::unique_ptr<SimVolume> LoadArchive(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  ALPHAFS_CHECK(file.good());
  const std::string frame(std::istreambuf_iterator<char>(file), {});
  std::string bytes(ZSTD_getFrameContentSize(frame.data(), frame.size()), '\0');
  ALPHAFS_CHECK(ZSTD_decompress(bytes.data(), bytes.size(), frame.data(), frame.size()) ==
                bytes.size());

  Decoder in(bytes);
  const absl::string_view data = in.String();
  SimDirectory::Contents map;
  while (!in.empty()) {
    const std::string name(in.String());
    map[name] = std::string(in.String());
  }
  auto volume = std::make_unique<SimVolume>(data.size());
  volume->device().Poke(0, data);
  volume->map().Poke(map);
  return volume;
}

}  // namespace alphafs::test
