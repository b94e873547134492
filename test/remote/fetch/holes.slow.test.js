// A fetched object keeps its holes, though no download says where they are.
import { statSync } from 'node:fs';
import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { serve } from '../../helpers/servers.js';
import { workspace } from '../../helpers/workspace.js';

for (const place of ['a directory', 'a web server', 'an artifact'])
  needs('a local filesystem')(`a sparse object from ${place} takes little room`, async (t) => {
    const w = workspace(t);
    const files = [300_000, 5_000_000].map((hole) =>
      Buffer.concat([Buffer.alloc(hole), noise(5000), Buffer.alloc(hole)]),
    );
    files.forEach((data, index) => w.write(`tree/${index}`, data));
    await w.sh('cfs build tree image --store objects; cfs push image oci:layout --store objects');
    const { url } = await serve(t, (request, response) => response.end(w.read(`objects${request.url}`)));
    const from = { 'a directory': 'objects', 'a web server': url, 'an artifact': 'oci:layout' }[place];
    await w.ok(`cfs store fetch store image --from ${from} --verity off`);
    const objects = checkedObjects(w.path('store'));
    t.deepEqual(objects, files.map((data) => objectOf(data)).sort());
    for (const object of objects)
      t.true(statSync(w.path(`store/${object}`)).blocks * 512 <= 64 << 10, object);
  });
