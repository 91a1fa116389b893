alphafs_library(alphafs_sim alphafs_policy alphafs_share nlohmann_json::nlohmann_json
                PkgConfig::libzstd PkgConfig::zlib)
file(GLOB parts CONFIGURE_DEPENDS report/*.cc trace/*.cc)
target_sources(alphafs_sim PRIVATE ${parts})
