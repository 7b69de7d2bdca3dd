/** Run by `npm run build`: puts in `dist` what `tsc` leaves behind, and what npm packs from nowhere else. */
import { copyFileSync } from "node:fs";

copyFileSync("gateway/config/weir.schema.json", "dist/config/weir.schema.json");
copyFileSync("package-lock.json", "dist/package-lock.json");
