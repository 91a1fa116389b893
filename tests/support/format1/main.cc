// Makes a volume of format 1, as earlier releases did, for the tests that drive the real program.
//
// Usage: make_format1 DIRECTORY SIZE [PAGE_SIZE]
//   If DIRECTORY already has a `data`, such as a link to a block device, that is used.
#include <fcntl.h>
#include <sys/stat.h>

#include <cstdio>
#include <memory>
#include <string>

#include "absl/strings/str_format.h"
#include "fs/core/filesystem.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/file_device.h"

namespace alphafs {
namespace {

absl::Status MakeFormat1(const std::string& directory, const char* size, const char* page_size) {
  FormatOptions options{.version = 1};
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseSize(size));
  ASSIGN_OR_RETURN(options.page_size, ParseSize(page_size));
  const std::string data = directory + "/data";
  if ((mkdir(directory.c_str(), 0700) != 0 && errno != EEXIST) ||
      !UniqueFd(open(data.c_str(), O_WRONLY | O_CREAT, 0600)).valid()) {
    return SystemError("cannot make " + Quote(data));
  }
  ASSIGN_OR_RETURN(const std::unique_ptr<FileDevice> device,
                   FileDevice::Open(data, OpenMode::kReadWrite));
  RETURN_IF_ERROR(device->Resize(bytes));
  return Filesystem::Format({.device = device.get(), .map_path = directory + "/map"}, options,
                            {.uid = geteuid(), .gid = getegid()});
}

}  // namespace
}  // namespace alphafs

int main(int argc, char** argv) {
  const absl::Status status =
      argc == 3 || argc == 4 ? alphafs::MakeFormat1(argv[1], argv[2], argc == 4 ? argv[3] : "4K")
                             : alphafs::Error(EINVAL, "takes DIRECTORY SIZE [PAGE_SIZE]");
  if (!status.ok()) absl::FPrintF(stderr, "make_format1: %s\n", status.message());
  return status.ok() ? 0 : 1;
}
