export { Channel, default, Hub, Queue, Registry } from "spawnat/hub";
