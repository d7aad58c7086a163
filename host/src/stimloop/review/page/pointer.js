// The mouse, or a finger: scrolling, zooming, drawing a seizure and moving its edges.

import { LANE_PX, LEFT_PX } from "./plot.js";

const GRIP_PX = 6;
const CLICK_PX = 4;

export function followPointer(canvas, overview, view, page) {
  const secondsPerPx = () => view.spanS / (canvas.clientWidth - LEFT_PX);
  const secondsAt = (event) => view.startS + (event.offsetX - LEFT_PX) * secondsPerPx();
  const inside = (seconds) => Math.min(Math.max(seconds, 0), view.durationS);
  let drag = null;

  function gripAt(event) {
    const reachS = GRIP_PX * secondsPerPx();
    for (const span of page.seizures()) {
      const edge = span.findIndex((seconds) => Math.abs(seconds - secondsAt(event)) < reachS);
      // One that is too narrow to see must not be caught by a scroll.
      if (edge >= 0 && span[1] - span[0] > 3 * reachS) return { old: span, fixedS: span[1 - edge] };
    }
    return null;
  }

  const draws = (event) => event.shiftKey || event.offsetY < LANE_PX;

  canvas.onpointerdown = (event) => {
    if (event.button || event.offsetX < LEFT_PX) return;
    canvas.setPointerCapture(event.pointerId);
    const edit = gripAt(event) ?? (draws(event) ? { old: null, fixedS: inside(secondsAt(event)) } : null);
    drag = { edit, fromPx: event.offsetX, centreS: view.centreS, hasMoved: false };
  };
  canvas.onpointermove = (event) => {
    page.point(secondsAt(event), GRIP_PX * secondsPerPx());
    if (!drag) {
      canvas.style.cursor = gripAt(event) ? "col-resize" : draws(event) ? "crosshair" : "grab";
      return;
    }
    drag.hasMoved ||= Math.abs(event.offsetX - drag.fromPx) > CLICK_PX;
    if (!drag.hasMoved) return;
    if (drag.edit) return page.sketch({ old: drag.edit.old, span: [drag.edit.fixedS, inside(secondsAt(event))] });
    view.goTo(drag.centreS - (event.offsetX - drag.fromPx) * secondsPerPx());
    page.moved();
  };
  canvas.onpointerup = (event) => {
    if (drag?.edit && drag.hasMoved) page.commitSketch();
    else if (drag && !drag.hasMoved) page.pick(secondsAt(event), GRIP_PX * secondsPerPx());
    drag = null;
  };
  canvas.onpointercancel = () => {
    drag = null;
    page.sketch(null);
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pxPerUnit = event.deltaMode ? 30 : 1;
    const isSideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (isSideways) view.goTo(view.centreS + (event.deltaX || event.deltaY) * pxPerUnit * secondsPerPx());
    else view.zoom(Math.exp(event.deltaY * pxPerUnit * 0.003), secondsAt(event));
    page.moved();
  }, { passive: false });

  overview.onpointerdown = overview.onpointermove = (event) => {
    if (event.buttons !== 1) return;
    overview.setPointerCapture(event.pointerId);
    view.goTo(((event.offsetX - LEFT_PX) / (overview.clientWidth - LEFT_PX)) * view.durationS);
    page.moved();
  };
}
