# What builds clf without root or apt. docs/install.md has the steps.
name: clf
channels:
  - conda-forge
dependencies:
  - gcc_linux-64 =14
  - gxx_linux-64 =14
  - sysroot_linux-64 >=2.34
  - cmake >=3.25
  - ninja
  - pkg-config
  - fmt =10
  - spdlog >=1.11
  - nlohmann_json
  - libboost-devel
  - libsqlite
  - libsodium
  - isa-l
  # The build leaves out what needs one of these if it is missing.
  - mpich
  - rdma-core
  - ucx
  - libfuse3 >=3.14
