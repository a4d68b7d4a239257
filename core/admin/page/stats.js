document.querySelector("pre").textContent = JSON.stringify(await (await fetch(location.origin + location.pathname.replace(/\/*$/, "/api/stats"))).json(), null, 2);
