// usage: remover.js gc|cull STORE    Keeps the images in images/.
import { readdirSync } from 'node:fs';
import { setImmediate as tick } from 'node:timers/promises';
import { cullStore, gcStore } from '../../dist/index.js';

const [command, store] = process.argv.slice(2);
const listImages = () =>
  readdirSync('images')
    .filter((name) => !name.startsWith('.'))
    .map((name) => `images/${name}`);

const images = listImages();
const from = Date.now();
const removing =
  command === 'gc'
    ? gcStore(store, images, { minAge: 0, all: images.length === 0 })
    : cullStore(store, { images, limits: { bcull: 98.9, brun: 99.9, fcull: 99.8, frun: 99.9 } });
removing.catch(() => {});
await tick();
// These may have been finished before the call, and yet were not named to it.
console.log(JSON.stringify(listImages().filter((image) => !images.includes(image))));
console.log(JSON.stringify({ removed: (await removing).removed.objects, from, until: Date.now() }));
