const SCRIPT = `
import io, json, sys, tarfile
with tarfile.open(sys.argv[1], "w", format=tarfile.PAX_FORMAT) as tar:
    for fields in json.load(sys.stdin):
        data = fields.pop("data", "").encode()
        info = tarfile.TarInfo()
        info.size = len(data)
        for key, value in fields.items():
            setattr(info, key, value.encode() if key == "type" else value)
        tar.addfile(info, io.BytesIO(data))
`;

/** Writes an archive of just these entries, which have the fields of Python's TarInfo, and `data`. */
export const pythonTar = (w, name, entries) =>
  w.ok(['python3', '-c', SCRIPT, name], { input: JSON.stringify(entries) });
