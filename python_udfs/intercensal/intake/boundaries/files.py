"""Opens a boundary file, which may be gzipped or zipped. Its format is told by its content."""

from dataclasses import replace
from pathlib import Path, PurePosixPath

from intercensal.common.problems import RefusalError
from intercensal.intake.boundaries import gis_layers, json_layers
from intercensal.intake.boundaries.gis_layers import GEOPACKAGE_START, SHAPEFILE_PARTS, SHAPEFILE_START
from intercensal.intake.boundaries.layers import Layer, check_size
from intercensal.intake.files import archives
from intercensal.intake.files.formats import format_of
from intercensal.intake.files.tables import Catalog

# The formats that are one file, where a Shapefile is several.
_WHOLE_FILES = (".gpkg", ".geojson", ".topojson", ".json")
_FORMATS = "Give GeoJSON, TopoJSON, a Shapefile or a GeoPackage."


def layers_in(path: Path, catalog: Catalog, *, packed: bool = False) -> list[Layer]:
    """Return the file's layers. `packed` says that it came out of an archive, so no other file belongs with it."""
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(16)

    def companions(main: Path, names: dict[str, str]) -> dict[str, Path]:
        """Return those of the named files that lie beside `main`, by their suffix."""
        found = {} if packed else {suffix: catalog.files.beside(main, name) for suffix, name in names.items()}
        return {suffix: companion for suffix, companion in found.items() if companion}

    if head.startswith(GEOPACKAGE_START):
        log = companions(path.resolve(), {".gpkg-wal": f"{path.resolve().name}-wal"})
        return gis_layers.read_geopackage({".gpkg": path} | log, catalog.fresh_path())
    if head.startswith(SHAPEFILE_START):
        parts = companions(path, {suffix: path.stem + suffix for suffix in SHAPEFILE_PARTS[1:]})
        return [gis_layers.read_shapefile(path.stem, parts | {".shp": path}, catalog.fresh_path())]
    # A sequence of GeoJSON features may start each with a record separator (RFC 8142).
    kind = "JSON" if head.startswith(b"\x1e") else format_of(path)
    if kind == "JSON":
        return json_layers.read(path, catalog.fresh_path())
    if kind == "gzip" and not packed:
        unpacked = catalog.fresh_path()
        archives.unpack_gzip(path, unpacked, check_size)
        return layers_in(unpacked, catalog, packed=True)
    if kind == "zip" and not packed and (layers := _in_zip(path, catalog)):
        return layers
    raise RefusalError("unreadable_file", f"holds no boundaries that can be read. {_FORMATS}")


def _in_zip(path: Path, catalog: Catalog) -> list[Layer]:
    """Return the layers of a zip's Shapefiles or, if it has none, of its other boundary files."""
    members = [PurePosixPath(name) for name in archives.members(path)]
    shapefiles = [member for member in members if member.suffix.lower() == ".shp"]
    suffixes = SHAPEFILE_PARTS if shapefiles else (*_WHOLE_FILES, ".gpkg-wal")
    unpacked = {member: catalog.fresh_path() for member in members if member.suffix.lower() in suffixes}
    with archives.opened_zip(path) as archive:
        names = {PurePosixPath(name): name for name in archive.namelist()}
        check_size(sum(archive.getinfo(names[member]).file_size for member in unpacked))
    for member, out in unpacked.items():
        archives.unpack_member(path, names[member], out)

    def parts_of(main: PurePosixPath) -> dict[str, Path]:
        """Return the unpacked files that have this one's name, by their suffix."""
        return {member.suffix.lower(): out for member, out in unpacked.items() if _stem(member) == _stem(main)}

    if shapefiles:
        return [gis_layers.read_shapefile(main.stem, parts_of(main), catalog.fresh_path()) for main in shapefiles]
    layers = []
    for member, out in unpacked.items():
        if member.suffix.lower() == ".gpkg":
            found = gis_layers.read_geopackage(parts_of(member), catalog.fresh_path())
        elif member.suffix.lower() in _WHOLE_FILES:
            found = layers_in(out, catalog, packed=True)
        else:
            continue
        layers += [replace(layer, name=layer.name or member.stem) for layer in found]
    return layers


def _stem(member: PurePosixPath) -> str:
    return str(member.with_suffix("")).lower()
