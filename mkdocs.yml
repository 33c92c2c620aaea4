site_name: doastream
site_description: Live directions of radio and sound sources, from a sensor array
site_dir: build/site
use_directory_urls: false # so that the built pages also open from disk
strict: true

theme:
  name: readthedocs # carries its own fonts
  highlightjs: false # it would load from a CDN

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Get directions:
      - guide/install.md
      - guide/layout.md
      - guide/connect.md
      - guide/calibrate.md
      - guide/interference.md
      - guide/signals.md
      - guide/recordings.md
      - guide/library.md
  - Use them:
      - guide/page.md
      - guide/listen.md
      - guide/events.md
      - guide/map-apps.md
      - guide/moving.md
      - guide/network.md
      - guide/locate.md
      - guide/deploy.md
  - Reference:
      - reference/settings.md
      - reference/api.md
      - reference/conventions.md
      - reference/feeds.md
      - reference/wire-format.md
      - reference/files.md
      - reference/conditioning.md
      - reference/mqtt.md
      - reference/locate.md
      - reference/access.md
      - reference/simulator.md
  - Methods and evidence:
      - methods/auto.md
      - methods/antennas.md
      - methods/learning.md
      - methods/noise.md
      - methods/programs.md
      - methods/tracking.md
      - methods/locating.md
      - methods/wideband.md
      - methods/accuracy.md
      - methods/performance.md
      - reference/faults.md
  - Contributing:
      - contributing/development.md
      - contributing/architecture.md
