description: Speech recognition for spoken numbers, at 44 bits a frame
version: 0.2.0
license: Apache-2.0
dependencies:
  idf: ">=5.0"
