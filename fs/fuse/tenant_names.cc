#include "fs/fuse/tenant_names.h"

#include <fstream>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace alphafs {
namespace {

constexpr char kRootTenant[] = "/";
constexpr size_t kEntriesAtOnce = 1024;
constexpr size_t kMaxRememberedDirectories = 4096;

// Lines are "ID:CONTROLLERS:PATH". The unified hierarchy decides, unless it is unused.
std::string CgroupOf(pid_t pid) {
  std::ifstream file(absl::StrCat("/proc/", pid, "/cgroup"));
  std::string found = kRootTenant;
  for (std::string line; std::getline(file, line);) {
    const std::string path = line.substr(line.find(':', line.find(':') + 1) + 1);
    const bool unified = absl::StartsWith(line, "0::");
    if (path != kRootTenant && (found == kRootTenant || unified)) found = path;
  }
  return found;
}

}  // namespace

std::string TenantNames::TenantOf(TenantKey key, Ino file, uid_t uid, pid_t pid) {
  if (key == TenantKey::kUid) return absl::StrCat(uid);
  if (key == TenantKey::kCgroup) return CgroupOf(pid);
  return NameOfTopDirectory(names_.TopDirectory(file).value_or(kRootIno));
}

std::string TenantNames::NameOfTopDirectory(Ino top) {
  if (top == kRootIno) return kRootTenant;
  MutexLock lock(mutex_);
  if (const auto known = directories_.find(top); known != directories_.end()) return known->second;
  if (directories_.size() >= kMaxRememberedDirectories) directories_.clear();
  for (uint64_t cookie = 0;;) {
    const auto entries = names_.List(kRootIno, cookie, kEntriesAtOnce);
    if (!entries.ok() || entries->empty()) return kRootTenant;
    for (const DirEntry& entry : *entries) {
      if (entry.ino == top) return directories_[top] = entry.name;
    }
    cookie = entries->back().cookie;
  }
}

void TenantNames::ForgetDirectories() {
  MutexLock lock(mutex_);
  directories_.clear();
}

}  // namespace alphafs
